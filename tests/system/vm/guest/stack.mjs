// The Nitro image's command, and the relay under its own systemd unit, joined by vsock.
import { execFileSync } from 'node:child_process';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { IMAGES, MODELS, start, traced, until } from './processes.mjs';

const URL = 'http://127.0.0.1:8080';
const TRUST = '/var/lib/airlock/trust.json';
const TEXT = 'Win a FREE prize now!!! Click here to claim your money';
const INPUTS = [{ name: 'text', datatype: 'BYTES', shape: [1], data: [TEXT] }];

async function airlock(name, ...args) {
  const line = ['/opt/airlock/dist/cli/main.js', ...name.split(' '), URL, `--trust=${TRUST}`];
  const { status, stdout } = await start(process.execPath, [...line, ...args, '--json']).ended;
  if (status !== 0) throw new Error(`${name} failed: ${stdout}`);
  return JSON.parse(stdout);
}

const giveRelay = (model) => appendFileSync('/etc/airlock/relay.env', `AIRLOCK_MODEL=${model}\n`);
const systemctl = (...args) =>
  execFileSync('systemctl', [...args, 'airlock-relay'], { encoding: 'utf8' }).trim();
const isReady = () =>
  fetch(`${URL}/v2/health/ready`).then(
    ({ ok }) => ok,
    () => false,
  );

async function inferThroughNewRelay(enclave, bundle, request) {
  systemctl('start');
  await until(isReady, enclave);
  await airlock('infer', request, `--bundle=${bundle}`);
  const plaintext = await fetch(`${URL}/v2/models/spam-classifier/infer`, {
    method: 'POST',
    body: '{"inputs":[{"name":"text","datatype":"BYTES","shape":[1],"data":["hello"]}]}',
  });
  const pid = systemctl('show', '--value', '--property=MainPID');
  const seen = {
    bundle: readFileSync(bundle, 'utf8'),
    plaintext: await plaintext.text(),
    relayStatus: readFileSync(`/proc/${pid}/status`, 'utf8'),
  };
  systemctl('stop');
  return { ...seen, relayResult: systemctl('show', '--value', '--property=Result') };
}

/** Another enclave from the same image. */
async function inferWithSealedModel() {
  giveRelay(MODELS.sealed);
  const enclave = traced(IMAGES.nitro);
  systemctl('start');
  await until(() => readFileSync('/tmp/log', 'utf8').includes('"enclave_locked"'), enclave);
  const readyWhileLocked = await isReady();
  const { unlocked } = await airlock('model unlock', '--key=/models/model.key');
  await until(isReady, enclave);
  await airlock('infer', '--input=/models/request.json', '--bundle=/tmp/sealed.json');
  systemctl('stop');
  const bundle = readFileSync('/tmp/sealed.json', 'utf8');
  return { readyWhileLocked, unlocked, bundle, ...(await enclave.stop()) };
}

export async function observe() {
  giveRelay(MODELS.plain);
  const enclave = traced(IMAGES.nitro);
  const first = await inferThroughNewRelay(enclave, '/tmp/first.json', `--text=${TEXT}`);
  writeFileSync('/tmp/large', `{${' '.repeat(2 << 20)}"inputs":${JSON.stringify(INPUTS)}}`);
  const second = await inferThroughNewRelay(enclave, '/tmp/second.json', '--input=/tmp/large');
  const { status, trace } = await enclave.stop();
  const sealed = await inferWithSealedModel();

  const leak = `fs.writeFileSync('/tmp/leak', ''); net.connect('/tmp/nobody').on('error', () => {})`;
  const control = traced({ ...IMAGES.nitro, Cmd: [IMAGES.nitro.Cmd[0], '--eval', leak] });
  await control.ended;
  const trust = readFileSync(TRUST, 'utf8');
  return { first, second, sealed, status, trust, trace, controlTrace: control.trace() };
}
