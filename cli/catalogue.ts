// Every command, with its line in the help. All else about one is in its own file in commands/.
import type { Entry } from './program.js';

export const COMMANDS: readonly Entry[] = [
  [
    'demo',
    'run one inference on the simulator, verify it, and reject a tampered copy',
    () => import('./commands/demo.js'),
  ],
  ['dev', 'run a simulated enclave and a relay until stopped', () => import('./commands/dev.js')],
  ['enclave', 'run the enclave daemon', () => import('./commands/enclave.js')],
  [
    'model pull',
    'write the folder that an enclave loads',
    () => import('./commands/model-pull.js'),
  ],
  [
    'model check',
    'say what a model serves, what was guessed and what it needs, and run one sample',
    () => import('./commands/model-check.js'),
  ],
  [
    'model seal',
    'encrypt a model, so that its operator cannot read it',
    () => import('./commands/model-seal.js'),
  ],
  [
    'model unlock',
    "give a sealed model's key to the enclaves that you trust",
    () => import('./commands/model-unlock.js'),
  ],
  [
    'model key-policy',
    "print the policy under which AWS KMS gives out a sealed model's key",
    () => import('./commands/model-key-policy.js'),
  ],
  ['relay', 'run the relay daemon', () => import('./commands/relay.js')],
  [
    'fleet list',
    "show a relay's enclaves, and what each has in hand",
    () => import('./commands/fleet-list.js'),
  ],
  [
    'fleet retire',
    'let enclaves finish their work and log their final tallies, so that they can be ended',
    () => import('./commands/fleet-retire.js'),
  ],
  [
    'infer',
    'run one inference through a relay, and verify it',
    () => import('./commands/infer.js'),
  ],
  [
    'chat',
    'talk with a language model through a relay, and verify each answer',
    () => import('./commands/chat.js'),
  ],
  [
    'proxy',
    'serve a local endpoint that attests, encrypts and verifies for unmodified clients',
    () => import('./commands/proxy.js'),
  ],
  ['verify', 'verify whole proofs, offline', () => import('./commands/verify.js')],
  [
    'replay',
    "run a bundle's request again on your own copy of the model, and compare the answers",
    () => import('./commands/replay.js'),
  ],
  [
    'air verify',
    'verify one AIR receipt from any emitter',
    () => import('./commands/air-verify.js'),
  ],
  [
    'inspect',
    'decode a bundle, a receipt, evidence or a log entry, without verifying it',
    () => import('./commands/inspect.js'),
  ],
  ['audit', 'replay a whole log, and check every entry', () => import('./commands/audit.js')],
  [
    'monitor',
    'check that a log has only grown since the last check',
    () => import('./commands/monitor.js'),
  ],
  [
    'log export',
    'copy a log to files that never change; a second run adds what is new',
    () => import('./commands/log-export.js'),
  ],
  [
    'log forward',
    "check that a bundle's entries are still in the log, and renew its inclusion receipts",
    () => import('./commands/log-forward.js'),
  ],
  [
    'log backup',
    "copy a relay's log, state and keys, even while it runs",
    () => import('./commands/log-backup.js'),
  ],
  [
    'log restore',
    'fill an empty store, of either kind, from a backup',
    () => import('./commands/log-restore.js'),
  ],
  [
    'log rotate',
    "make the log's next key, or put it in force",
    () => import('./commands/log-rotate.js'),
  ],
  ['token rotate', "replace the operator's token", () => import('./commands/token-rotate.js')],
  [
    'log vkey',
    "print the key of the log's checkpoints, for a witness's configuration",
    () => import('./commands/log-vkey.js'),
  ],
  [
    'evidence verify',
    'verify one Nitro document, TDX quote or Confidential Space token',
    () => import('./commands/evidence-verify.js'),
  ],
  ['acta verify', 'verify one envelope from any issuer', () => import('./commands/acta-verify.js')],
  [
    'acta verify-chain',
    'verify a chain of envelopes',
    () => import('./commands/acta-verify-chain.js'),
  ],
  [
    'acta keygen',
    'make a private key, and print its JWK Set',
    () => import('./commands/acta-keygen.js'),
  ],
  ['acta jwks', 'print the JWK Set of private keys', () => import('./commands/acta-jwks.js')],
  [
    'acta sign',
    'sign a payload, and print the envelope on one line',
    () => import('./commands/acta-sign.js'),
  ],
  [
    'acta disclose',
    'print the proof of chosen committed fields',
    () => import('./commands/acta-disclose.js'),
  ],
  [
    'acta rotate',
    'schedule a new signing key, and print the JWK Set',
    () => import('./commands/acta-rotate.js'),
  ],
  [
    'acta erase',
    "erase a subject's salts, so that its committed fields can never be disclosed",
    () => import('./commands/acta-erase.js'),
  ],
  [
    'policy check',
    'read a policy as a relay would, and print its digest',
    () => import('./commands/policy-check.js'),
  ],
  [
    'policy digest',
    "print a policy's digest alone, for a trust file",
    () => import('./commands/policy-digest.js'),
  ],
  [
    'policy api-key',
    'make an API key, and print its entry for access.json',
    () => import('./commands/policy-api-key.js'),
  ],
  [
    'policy manifest',
    "sign an agent's manifest, and print it after its last few versions",
    () => import('./commands/policy-manifest.js'),
  ],
  [
    'mcp',
    'guard an MCP server with a policy, or offer attested models as MCP tools',
    () => import('./commands/mcp.js'),
  ],
  ['keys publish', 'add a new version of a label', () => import('./commands/keys-publish.js')],
  [
    'keys release',
    'sign a release and add it to the list that clients follow',
    () => import('./commands/keys-release.js'),
  ],
  [
    'keys revoke',
    'revoke one enclave, or a whole release',
    () => import('./commands/keys-revoke.js'),
  ],
  [
    'keys get',
    "verify and print a label's newest version, or an earlier one",
    () => import('./commands/keys-get.js'),
  ],
  [
    'keys history',
    'verify and list every version of a label',
    () => import('./commands/keys-history.js'),
  ],
  [
    'keys monitor',
    'check the labels that you have read or published',
    () => import('./commands/keys-monitor.js'),
  ],
  [
    'keys audit',
    'replay the directory, and with --key sign it as its auditor',
    () => import('./commands/keys-audit.js'),
  ],
  [
    'keys manage',
    "keep a relay's directory as its third-party manager",
    () => import('./commands/keys-manage.js'),
  ],
  [
    'keys keygen',
    "make a release key, an auditor's key or an operator's leaf key",
    () => import('./commands/keys-keygen.js'),
  ],
  [
    'measure',
    'compute the PCRs of a Nitro enclave image, or the hash of a model',
    () => import('./commands/measure.js'),
  ],
  [
    'trust init',
    'write a trust file that accepts the given images and models, or signed releases',
    () => import('./commands/trust-init.js'),
  ],
];
