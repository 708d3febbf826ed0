/** The SHA-256 fingerprint of the DER of aws.nitro-enclaves (G1). */
export const AWS_NITRO_ROOT = '641a0321a3e244efe456463195d606317ed7cdcc3c1756e09893f3c68f79bb5b';
