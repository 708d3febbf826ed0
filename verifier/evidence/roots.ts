/** SHA-256 of the DER of the AWS Nitro Enclaves root certificate (G1), as AWS publishes it. */
export const AWS_NITRO_ROOT = '641a0321a3e244efe456463195d606317ed7cdcc3c1756e09893f3c68f79bb5b';
