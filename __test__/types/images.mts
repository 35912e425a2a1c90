// A plain module, for modules.mts.

export const QUALITY = 80;
export const serverOptions = {};
export declare class Image {
  width: number;
}

export declare function resize(file: string, width: number, height?: number): Promise<Buffer>;
export declare function version(): string;
export declare function sum(...numbers: number[]): number;
export declare function parse(text: string): ReturnType<typeof JSON.parse>;
export declare function rows(file: string): AsyncGenerator<Uint8Array>;
export declare function sizes(): Generator<number>;
export declare function open(file: string): Promise<AsyncIterable<Buffer>>;
export declare function names(): string[];
export declare function toJSON(): string;
export default function describe(file: string): { file: string } {
  return { file };
}
