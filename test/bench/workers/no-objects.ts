/** wrangler bundles an entry only if it exports the classes that wrangler.toml names. */
export class Login {}
export class Member {}
export class Registry {}
export class Tenant {}
