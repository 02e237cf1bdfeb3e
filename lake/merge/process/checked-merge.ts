/**
 * A merge with the inputs' side of its check. That runs beside it while the pool has an idle core, and else after it.
 * They share one job so that a remote input is fetched once for both.
 */
import { sum } from "../../../util/units.js";
import { unchecked } from "../../check/checker.js";
import { expectationOf } from "../../check/expectation.js";
import type { Expectation } from "../../check/types.js";
import { isRemote } from "../../paths.js";
import type { Context } from "../context.js";
import type { MergeRequest, MergeResult } from "../merger.js";
import { merge } from "../operations.js";
import { keepingInputs, Spool } from "../parquet/read/spool.js";
import { ScratchFolder } from "./scratch.js";

/** Each part of a job reserves for itself, and the pool is asked for the sum. */
function reservations(context: Context, scratch: number): () => Context["reserve"] {
  const parts: { memory: number; scratch: number }[] = [];
  return () => {
    const own = { memory: 0, scratch: 0 };
    parts.push(own);
    return (memory, disk = 0) => {
      own.memory = Math.max(own.memory, memory);
      own.scratch = Math.max(own.scratch, disk);
      return context.reserve(
        sum(parts, (part) => part.memory),
        scratch + sum(parts, (part) => part.scratch),
      );
    };
  };
}

export async function mergeAndExpect(context: Context, request: MergeRequest): Promise<MergeResult> {
  const remoteBytes = sum(request.inputs.entries(), ([at, path]) => (isRemote(path) ? (request.sizes?.[at] ?? 0) : 0));
  // Fetching twice is better than a merge that can never run. The other half is for the check's own files.
  const keepsInputs = remoteBytes <= context.scratchBudget / 2;
  const spool = new Spool();
  const store = keepsInputs ? keepingInputs(context.store, request.inputs, spool) : context.store;
  const newReserve = reservations(context, keepsInputs ? remoteBytes : 0);
  const folder = new ScratchFolder(context.scratch);
  const partOf = async (name: string): Promise<Context> => ({
    ...context,
    store,
    scratch: await folder.newPath(name),
    reserve: newReserve(),
  });

  try {
    const ofMerge = await partOf("merge");
    const ofCheck = await partOf("check");
    let expecting: Promise<Expectation> | undefined;
    const merging: Promise<MergeResult> = merge(
      {
        ...ofMerge,
        // By now the merge has accepted its inputs. If it fails later, this process ends, and the check with it.
        announceWriting: () => {
          const ownCore = new Promise((resolve) => void merging.then(resolve, () => {}));
          expecting = expectationOf(ofCheck, request, ownCore);
          expecting.catch(() => {}); // What the merge has against an input says more.
          return context.announceWriting();
        },
      },
      request,
    );
    const result = await merging;
    const expectation = await expecting!.catch((error: unknown) => Promise.reject(unchecked(request, error)));
    return { ...result, expectation };
  } finally {
    await spool.close();
    await folder.remove();
  }
}
