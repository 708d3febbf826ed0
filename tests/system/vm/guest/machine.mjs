import { readdirSync, readFileSync } from 'node:fs';

const PCI = '/sys/bus/pci/devices';

export const observe = () => ({
  interfaces: readdirSync('/sys/class/net'),
  pciVendors: readdirSync(PCI).map((name) => readFileSync(`${PCI}/${name}/vendor`, 'utf8').trim()),
  vsockModules: readdirSync('/sys/module').filter((name) => /vsock|hv_sock/.test(name)),
});
