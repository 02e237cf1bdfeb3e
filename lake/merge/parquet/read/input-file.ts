import { isRemote } from "../../../paths.js";
import type { FileReader } from "../../../storage/store.js";
import { discard } from "../../heap/discard.js";
import { MiB } from "../../limits.js";
import type { ParquetSource } from "../source.js";
import { CoalescingFile } from "./coalescing-file.js";
import type { InputFile } from "./range-reader.js";
import { RetainedFile, type Spool, SpooledFile } from "./spool.js";

const LARGEST_WHOLE = { disk: MiB / 2, remote: 4 * MiB };
const WHOLE_FILES_BUDGET = { disk: 32 * MiB, remote: 8 * MiB };
const BLOCKS_BUDGET = 24 * MiB;

/** A small file takes one read. A large one on S3 or HDFS takes one request for each block of the spool. */
export function openInputFiles(inputs: ParquetSource[], spool: Spool): InputFile[] {
  const blockSize = Math.floor(Math.min(MiB, BLOCKS_BUDGET / 2 / inputs.length));
  let held = 0;
  return inputs.map(({ path, reader, footer }) => {
    const place = isRemote(path) && !(reader instanceof RetainedFile) ? "remote" : "disk";
    if (reader.size <= LARGEST_WHOLE[place] && held + reader.size <= WHOLE_FILES_BUDGET[place]) {
      held += reader.size;
      return wholeFile(reader);
    }
    const read = (start: number, length: number): Promise<Buffer> => readRange(reader, start, length);
    if (place === "remote") return new SpooledFile(reader, spool);
    const chunkSize = reader.size / (footer.rowGroups.length * footer.leaves.length);
    if (chunkSize < blockSize / 3) return new CoalescingFile(read, reader.size, blockSize);
    return { read, release: discard, forgetBefore: () => {} };
  });
}

function wholeFile(reader: FileReader): InputFile {
  const bytes = readRange(reader, 0, reader.size);
  bytes.catch(() => {}); // It fails again for whoever reads.
  return {
    read: async (start, length) => (await bytes).subarray(start, start + length),
    release: () => {},
    forgetBefore: () => {},
  };
}

async function readRange(reader: FileReader, start: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(length);
  await reader.read(start, length, bytes);
  return bytes;
}
