// The Encrypted HTTP Body Protocol, both sides: the public interface.
export { encodeKeyConfig, KEY_CONFIG_PROBLEM, KEY_CONFIG_TYPE } from './key-config.js';
export { type Exchange, generateRecipient, type Recipient, sealRequest } from './request.js';
export {
  openResponse,
  RESPONSE_NONCE_BYTES,
  type ResponseSecret,
  sealResponse,
} from './response.js';
