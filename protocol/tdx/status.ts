/** The ratings that Intel's TCB info and QE identity give to a level. */
export const LEVEL_STATUSES = [
  'UpToDate',
  'SWHardeningNeeded',
  'ConfigurationNeeded',
  'ConfigurationAndSWHardeningNeeded',
  'OutOfDate',
  'OutOfDateConfigurationNeeded',
  'Revoked',
] as const;

/** The last two are for a TD whose TDX module was updated while it ran. */
export const TCB_STATUSES = [
  ...LEVEL_STATUSES,
  'TDRelaunchAdvised',
  'TDRelaunchAdvisedConfigurationNeeded',
] as const;

export type TcbStatus = (typeof TCB_STATUSES)[number];

/** What a relying party may choose to accept. */
export const ALLOWABLE_STATUSES: readonly TcbStatus[] = TCB_STATUSES.filter(
  (status) => status !== 'Revoked',
);
