import type { StartHelper } from "../../../../lake/merge/parquet/spread/helper-process.js";
import { Helper } from "../../../../lake/merge/parquet/spread/helper.js";
import { WorkQueue } from "../../../../lake/merge/parquet/spread/work-queue.js";

/** Helpers in this process. Each claims some chunks as they are posted, by the seed, so that columns keep changing hands. */
export function scatteredHelpers(seed: number) {
  let state = seed + 1;
  const draw = () => (state = (state * 48_271) % 2_147_483_647) % 8;
  const failures: unknown[] = [];
  const counts = { chunks: 0 };
  const startHelper: StartHelper = (folder, onMessage) => {
    const queue = new WorkQueue(folder);
    const helper = new Helper(queue, onMessage);
    let end = () => {};
    let writing = Promise.resolve();
    return {
      ended: new Promise((resolve) => (end = resolve)),
      kill: () => void writing.then(() => (helper.close(), end())),
      send(message) {
        if (message.type !== "posted") return helper.receive(message);
        const group = queue.group(message.group)!;
        for (const column of helper.offered) {
          const place = { group: message.group, column };
          if (draw() > 1 || !queue.claim(place)) continue;
          counts.chunks++;
          writing = writing.then(() => helper.write(place, group)).catch((error) => (failures.push(error), end()));
        }
      },
    };
  };
  return { startHelper, counts, failures };
}
