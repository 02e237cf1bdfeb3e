import zlib from "node:zlib";

/** A page's checksum. Before Node 20.15, zlib gives its CRC only in a gzip trailer. */
export function crc32(bytes: Uint8Array): number {
  if (zlib.crc32) return zlib.crc32(bytes);
  const stored = zlib.gzipSync(bytes, { level: 0 });
  return stored.readUInt32LE(stored.length - 8);
}
