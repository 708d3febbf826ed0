// MODEL on the command line: a path, or a name on the hub.
import { existsSync, statSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CHOICES_FILE, type Choices, pickChoices } from '../../enclave/model/choices.js';
import { listGraphs, type ModelFiles, readModel } from '../../enclave/model/files.js';
import type { Packaging } from '../../packager/gather.js';
import { isHubName, parseHubName } from '../../packager/hub/name.js';
import type { Repository } from '../../packager/repository.js';
import { isSealed } from '../../packager/sealed.js';
import type { ModelHashScheme } from '../../protocol/air/claims.js';
import { AirlockError, InputError, messageOf } from '../../protocol/errors.js';
import { escapeControls } from '../../verifier/text.js';
import { FULL_PACKAGE, IS_CLIENT_PACKAGE } from '../package.js';
import { printError } from './output.js';
import { startProgress } from './progress.js';

export interface ModelFlags extends Packaging {
  hashScheme?: ModelHashScheme;
}

/** Calls `use` with a path that an enclave can load. A folder that had to be made is removed afterwards. */
export async function withModelPath<T>(
  model: string,
  choices: Packaging,
  use: (path: string, revision?: string) => Promise<T>,
): Promise<T> {
  if (isSealed(model))
    throw new InputError(
      'MODEL_INVALID',
      `${model} is sealed, and this command must read it; give the model itself`,
    );
  if (choices.quantize && statSync(model, { throwIfNoEntry: false })?.isFile())
    throw new InputError('USAGE', `--quantize applies to a model's folder, and ${model} is a file`);
  if (!isHubName(model) && !choices.quantize && !(await lacksGraph(model, choices)))
    return use(model);
  const [{ gather }, { stage }] = await Promise.all([
    import('../../packager/gather.js'),
    import('../../packager/folder.js'),
  ]);
  const named = (cause: unknown): never => {
    if (cause instanceof AirlockError && cause.code !== 'JSON_MALFORMED') throw cause;
    throw new InputError('MODEL_INVALID', `cannot load the model ${model}: ${messageOf(cause)}`, {
      cause,
    });
  };
  const repository = await openRepository(model).catch(named);
  const files = await gather(repository, choices).catch(named);
  const scratch = await mkdtemp(join(tmpdir(), 'airlock-model-'));
  const folder = join(scratch, repository.name);
  try {
    await stage(folder, files).catch(named);
    return await use(folder, repository.revision);
  } catch (error) {
    if (error instanceof Error) error.message = error.message.replaceAll(folder, () => model);
    throw error;
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

export function readNamedModel(
  model: string,
  flags: ModelFlags,
): Promise<ModelFiles & { revision: string | undefined }> {
  const choices = pickChoices(flags);
  return withModelPath(model, flags, async (path, revision) => ({
    ...(await readModel(path, flags.hashScheme, choices)),
    revision,
  }));
}

/** A folder that already has a graph is served by that graph. */
async function lacksGraph(path: string, { graph }: Choices): Promise<boolean> {
  if (
    graph !== undefined ||
    !existsSync(join(path, 'config.json')) ||
    existsSync(join(path, CHOICES_FILE))
  )
    return false;
  return (await listGraphs(path)).length === 0;
}

async function openRepository(model: string): Promise<Repository> {
  if (!isHubName(model))
    return (await import('../../packager/repository.js')).localRepository(model);
  if (IS_CLIENT_PACKAGE) {
    const message = `only the package ${FULL_PACKAGE} downloads models; give a path in place of ${model}`;
    throw new InputError('USAGE', message);
  }
  const { hubRepository } = await import('../../packager/hub/hub.js');
  return hubRepository(parseHubName(model), {
    progress: (file) => startProgress(`Downloading ${escapeControls(file)}`, { bytes: true }),
    warn: (text) => printError(`Warning: ${text}`),
  });
}
