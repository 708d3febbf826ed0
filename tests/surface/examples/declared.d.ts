// Names that any example may use without defining them. They have types and no values, so they
// serve the examples that are only compiled. An example's own name hides one of these.
declare const url: string;
declare const apiKey: string;
declare const trust: import('airlock-tee').Trust;
declare const bundle: import('airlock-tee').Bundle;
declare const client: import('airlock-tee').Client;
declare const readFileSync: typeof import('node:fs').readFileSync;
declare const writeFileSync: typeof import('node:fs').writeFileSync;
