import { InputError } from '../../protocol/errors.js';
import type { Platform } from './platform.js';

/** The drivers for real hardware. Each loads only when chosen, and none stands in for another. */
const DRIVERS: Record<string, () => Promise<Platform>> = {
  async nitro() {
    const { nitroPlatform } = await import('./nitro.js');
    const { openNsm } = await import('./nsm-device.js');
    return nitroPlatform(await openNsm());
  },
  async tdx() {
    const { tdxPlatform } = await import('./tdx.js');
    const { openTsm } = await import('./tsm-device.js');
    return tdxPlatform(await openTsm(), Date.now);
  },
  async 'confidential-space'() {
    const { confidentialSpacePlatform } = await import('./confidential-space.js');
    const { openLauncher } = await import('./launcher.js');
    return confidentialSpacePlatform(await openLauncher());
  },
};

export const HARDWARE_PLATFORMS: readonly string[] = Object.keys(DRIVERS);

export async function openPlatform(name: string): Promise<Platform> {
  const open = Object.hasOwn(DRIVERS, name) ? DRIVERS[name] : undefined;
  if (open !== undefined) return open();
  const message = `"${name}" is not a platform; choose from ${HARDWARE_PLATFORMS.join(', ')}`;
  throw new InputError('UNSUPPORTED_PLATFORM', message);
}
