import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../../host/files.js';
import { FOLDER_FORMAT_VERSION } from '../../host/store/store.js';
import { allVectors } from './all.js';
import { writeStored } from './stored.js';

for (const [name, text] of Object.entries(await allVectors())) {
  await replaceFile(join('vectors', name), text);
  console.log(`vectors/${name}`);
}

const stored = join('vectors', `stored-v${FOLDER_FORMAT_VERSION}`);
if (!existsSync(stored)) {
  await writeStored(stored);
  console.log(stored);
}
