/** `samlgate/saml`: the verifier and the metadata reader. They need only WebCrypto, and run in workerd and in Node. */
export { SamlError, type SamlErrorCode } from "./errors.ts";
export { type IdpMetadata, parseIdpMetadata } from "./idp-metadata.ts";
export { createVerifier, type Identity, type Verifier, type VerifierOptions } from "./verifier.ts";
