// One merge through the built pool, in a process of its own so that its whole tree can be measured.
// Plain JavaScript, since a TypeScript loader's start would be counted too.
import { createMerger } from "../dist/lake/merge/pool.js";

const { request, storage, depth } = JSON.parse(process.argv[2]);
const merger = createMerger({ storage, slots: 1, memoryBudget: 2 ** 31 });
try {
  const result = await merger.merge(request);
  if (depth) await merger.check({ request, result, depth });
  console.log(JSON.stringify(result));
} finally {
  await merger.close();
}
