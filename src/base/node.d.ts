/** The parts of Node that the Worker uses. Node's own declarations would bring its globals into the Worker's types. */

declare module "node:crypto" {
  interface Hash {
    update(text: string): Hash;
    digest(encoding: "hex"): string;
  }
  export function createHash(algorithm: "sha256"): Hash;
  export function createHmac(algorithm: "sha256", key: string): Hash;
}

declare module "node:zlib" {
  export interface Decoder {
    bytesWritten: number;
    destroyed: boolean;
    destroy(): void;
    on(event: "data", listener: (plain: Uint8Array) => void): void;
    on(event: "error", listener: () => void): void;
    write(piece: Uint8Array, done: () => void): void;
  }
  export const constants: { ZSTD_d_windowLogMax: number };
  export function createUnzip(): Decoder;
  export function createBrotliDecompress(): Decoder;
  export function createZstdDecompress(options: { params: Record<number, number> }): Decoder;
}
