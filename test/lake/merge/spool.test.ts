import { afterEach, expect, test, vi } from "vitest";
import { Spool, SpooledFile } from "../../../lake/merge/parquet/read/spool.js";

const MiB = 1 << 20;
const bytes = Buffer.from(new Uint32Array(9 * MiB).map((_, at) => at).buffer);

afterEach(() => vi.unstubAllEnvs());

/** Reads the file in small ranges that go back and forth, as columns do, and returns the number of requests. */
async function readThrough(failAt = -1) {
  let requests = 0;
  const read = async (start: number, length: number, into?: Uint8Array) => {
    if (requests++ === failAt) throw new Error("SlowDown");
    bytes.copy(into!, 0, start, start + length);
    return into!;
  };
  const spool = new Spool();
  const file = new SpooledFile({ size: bytes.length, read, async close() {} }, spool);
  try {
    for (let base = 0; base < 30 * MiB; base += 700_001) {
      file.forgetBefore(base);
      for (const start of [base + 5 * MiB, base]) {
        expect((await file.read(start, 700_001)).equals(bytes.subarray(start, start + 700_001))).toBe(true);
      }
    }
  } finally {
    await spool.close();
  }
  return requests;
}

test("a remote file takes one request for each 8 MiB, however it is read", async () => {
  expect(await readThrough()).toBe(5);
});

test("without a temporary folder, each range is fetched by itself", async () => {
  vi.stubEnv("TMPDIR", "/dev/null/none");
  expect(await readThrough()).toBeGreaterThan(80);
});

test("a failed read-ahead fails the read that needs it", async () => {
  await expect(readThrough(2)).rejects.toThrow("SlowDown");
});
