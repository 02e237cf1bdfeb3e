// One merge through the built pool, in a process of its own so that its whole tree can be measured.
// Plain JavaScript, since a TypeScript loader's start would be counted too.
import { createMerger } from "../dist/lake/merge/pool.js";

const { request, storage } = JSON.parse(process.argv[2]);
const merger = createMerger({ storage, slots: 1, memoryBudget: 2 ** 31 });
try {
  console.log(JSON.stringify(await merger.merge(request)));
} finally {
  await merger.close();
}
