/** The same machine, with other code. */
export const nextRelease = (hardware, fill = 9) => ({
  ...hardware,
  pcrs: new Map([...hardware.pcrs, [0, new Uint8Array(48).fill(fill)]]),
});

/** A `fetch` with which a client asks for evidence as the first release does. */
export const askingOnce = (url, init) => fetch(String(url).replace(/rejected=[^&]*&/, ''), init);
