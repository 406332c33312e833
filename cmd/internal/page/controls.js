// bind sends each change of a form's inputs to a path, and returns functions that show the server's values and send others.
export function bind(form, path) {
  const inputs = [...form.querySelectorAll("input")];
  const edited = new Set(); // what the user has typed is not overwritten until it has been taken
  const echo = (input) => input.labels[0].querySelector("b")?.replaceChildren(input.value);

  async function send(values) {
    const response = await fetch(path, { method: "PUT", headers: { "Content-Type": "application/json" }, body: JSON.stringify(values) }).catch(() => null);
    form.querySelector(".error").textContent = response?.ok ? "" : `Not changed: ${(await response?.text()) ?? "the receiver does not answer"}`;
  }

  form.onsubmit = (event) => event.preventDefault();
  form.oninput = ({ target }) => {
    edited.add(target);
    echo(target);
  };
  form.onchange = async ({ target }) => {
    if (target.type === "checkbox") await send({ [target.name]: target.checked });
    else if (target.value !== "") await send({ [target.name]: target.valueAsNumber });
    setTimeout(() => edited.delete(target), 500); // an answer that was on its way has the old value
  };

  function show(values) {
    for (const input of inputs.filter((i) => !edited.has(i))) {
      const value = values[input.name];
      if (input.type === "checkbox") input.checked = value;
      else if (input.valueAsNumber !== value) input.value = value;
      echo(input);
    }
  }
  return { show, send };
}
