// Returns the STUN and TURN servers in a Link header (RFC 9725, 4.6).
function iceServers(header) {
  const links = (header ?? "").matchAll(/<([^>]+)>; rel="ice-server"(?:; username=("(?:[^"\\]|\\.)*"); credential=("(?:[^"\\]|\\.)*"))?/g);
  return [...links].map(([, urls, user, password]) => (user ? { urls, username: JSON.parse(user), credential: JSON.parse(password) } : { urls }));
}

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
    const response = await fetch(path, { method: "POST", headers: { "Content-Type": "application/sdp" }, body: offer.sdp });
    const text = await response.text();
    if (!response.ok) throw new Error(text.trim());
    location = response.headers.get("Location");
    // Gathering starts with the local description, so that waits until the servers are known.
    connection.setConfiguration({ ...connection.getConfiguration(), iceServers: iceServers(response.headers.get("Link")) });
    await connection.setLocalDescription(offer);
    await connection.setRemoteDescription({ type: "answer", sdp: text });
  } catch (error) {
    end();
    throw error;
  }
  return end;
}
