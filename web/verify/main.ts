// The standalone verifier: takes files from the reader, and keeps the page true to them.
import { messageOf } from '../../protocol/errors.js';
import { MAX_FILE_BYTES } from '../../verifier/text.js';
import { byId } from '../dom.js';
import { addFiles, type GivenFile, givenFile, unreadableFile } from './files.js';
import { outcomeOf } from './outcome.js';
import { showFiles, showNothing, showOutcome } from './view.js';

type Change = { files: GivenFile[]; notes?: string[] };

const input = byId<HTMLInputElement>('input');
let held: GivenFile[] = [];
let queue = Promise.resolve();
let latest = 0;

/** The verdict goes at once. Changes apply in order, and only the last may bring a verdict back. */
function update(change: () => Change | Promise<Change>): void {
  const turn = ++latest;
  showNothing('Checking', 'This takes a moment.');
  queue = queue
    .then(async () => {
      const { files, notes = [] } = await change();
      held = files;
      const outcome = await outcomeOf(files, Date.now());
      if (turn !== latest) return;
      showFiles(files, outcome, (file) => keep((other) => other !== file));
      showOutcome(outcome, notes);
    })
    .catch((error: unknown) => showNothing('Could not check', messageOf(error)));
}

function add(list: FileList | null | undefined): void {
  const reading = Array.from(list ?? [], read);
  if (reading.length > 0) update(async () => addFiles(held, await Promise.all(reading)));
}

function keep(wanted: (file: GivenFile) => boolean): void {
  update(() => ({ files: held.filter(wanted) }));
  // The button that had the focus is about to go.
  input.focus();
}

async function read(file: File): Promise<GivenFile> {
  try {
    if (file.size > MAX_FILE_BYTES) throw new Error(`it is over ${MAX_FILE_BYTES >> 20} MiB`);
    return givenFile(file.name, new Uint8Array(await file.arrayBuffer()));
  } catch (error) {
    return unreadableFile(file.name, messageOf(error).replace(/\.$/, ''));
  }
}

input.addEventListener('change', () => {
  add(input.files);
  // Otherwise choosing the same file again, after an edit, would go unnoticed.
  input.value = '';
});
for (const type of ['dragover', 'dragleave', 'drop'] as const) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle('dragging', type === 'dragover');
    if (type === 'drop') add(event.dataTransfer?.files);
  });
}
byId('clear').addEventListener('click', () => keep(() => false));
byId('print').addEventListener('click', () => window.print());
update(() => ({ files: [] }));
