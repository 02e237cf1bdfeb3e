/** A frame is the length of its header and of its body, 32 bits each, then the header as JSON, then the body. */
import type { Writable } from "node:stream";

export interface Frame<Header> {
  header: Header;
  body: Uint8Array;
}

const PREFIX_BYTES = 8;
const MAX_HEADER_BYTES = 1 << 20;

export function writeFrame(stream: Writable, header: object, body: Uint8Array = new Uint8Array(0)): void {
  const text = Buffer.from(JSON.stringify(header));
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32LE(text.length, 0);
  prefix.writeUInt32LE(body.length, 4);
  stream.write(Buffer.concat([prefix, text]));
  if (body.length > 0) stream.write(body);
}

/** Returns a function that takes the stream's chunks, however they are cut. It throws at bytes that are no frame. */
export function frameParser<Header>(onFrame: (frame: Frame<Header>) => void): (chunk: Uint8Array) => void {
  function* parts(): Generator<Uint8Array, never> {
    for (;;) {
      const prefix = Buffer.alloc(PREFIX_BYTES);
      yield prefix;
      if (prefix.readUInt32LE(0) > MAX_HEADER_BYTES) throw new Error("it sent something that is no frame");
      const text = Buffer.alloc(prefix.readUInt32LE(0));
      yield text;
      const header = JSON.parse(text.toString()) as Header;
      const body = Buffer.allocUnsafeSlow(prefix.readUInt32LE(4));
      yield body;
      onFrame({ header, body });
    }
  }
  const wanted = parts();
  let part = wanted.next().value;
  let filled = 0;
  return (chunk) => {
    for (let at = 0; at < chunk.length;) {
      const piece = chunk.subarray(at, at + part.length - filled);
      part.set(piece, filled);
      at += piece.length;
      for (filled += piece.length; filled === part.length; filled = 0) part = wanted.next().value;
    }
  };
}
