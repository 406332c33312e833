// Offers a connection to a WHIP or WHEP endpoint, and returns a function that ends it.
export async function negotiate(connection, path) {
  let location = null;
  const end = () => {
    connection.close();
    if (location) fetch(location, { method: "DELETE", keepalive: true }).catch(() => {});
    location = null;
  };
  try {
    // The server learns our address from our checks, so there are no candidates to wait for.
    const offer = await connection.createOffer();
    await connection.setLocalDescription(offer);
    const response = await fetch(path, { method: "POST", headers: { "Content-Type": "application/sdp" }, body: offer.sdp });
    const text = await response.text();
    if (!response.ok) throw new Error(text.trim());
    location = response.headers.get("Location");
    await connection.setRemoteDescription({ type: "answer", sdp: text });
  } catch (error) {
    end();
    throw error;
  }
  return end;
}
