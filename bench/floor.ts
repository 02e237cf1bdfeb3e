import { readFooter } from "../lake/merge/parquet/format/footer.js";
import { Codec } from "../lake/merge/parquet/format/types.js";
import { readPageHeader } from "../lake/merge/parquet/format/page-header.js";
import { compress } from "../lake/merge/parquet/codec.js";
import { zstd } from "../lake/merge/parquet/zstd.js";
import { discard } from "../lake/merge/heap/discard.js";
import { MAX_PAGE_BYTES } from "../lake/merge/limits.js";
import { openStore } from "../lake/storage/index.js";

/** The CPU seconds that zstd alone takes to decompress the inputs' pages and to compress those of LakeSoul's output. */
export async function zstdFloor(inputs: string[], output: string): Promise<number> {
  let micros = 0;
  const count = (work: () => Buffer): void => {
    const before = process.cpuUsage();
    discard(work());
    const { user, system } = process.cpuUsage(before);
    micros += user + system;
  };
  for (const input of inputs) {
    for await (const page of zstdPages(input)) count(() => zstd.decompress(page, MAX_PAGE_BYTES));
  }
  for await (const page of zstdPages(output)) {
    const plain = zstd.decompress(page, MAX_PAGE_BYTES);
    count(() => compress(plain));
    discard(plain);
  }
  return micros / 1e6;
}

async function* zstdPages(path: string): AsyncGenerator<Buffer> {
  const file = await openStore({}).open(path);
  try {
    for (const chunk of (await readFooter(file, path)).rowGroups.flatMap((group) => group.columns)) {
      if (chunk.codec !== Codec.ZSTD) continue;
      for (let bytes = Buffer.from(await file.read(chunk.start, chunk.compressedSize)); bytes.length > 0;) {
        const { length, compressedSize } = readPageHeader(bytes);
        yield bytes.subarray(length, length + compressedSize);
        bytes = bytes.subarray(length + compressedSize);
      }
    }
  } finally {
    await file.close();
  }
}
