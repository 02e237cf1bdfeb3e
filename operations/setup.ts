/** Installs optional parts. `say` hears of the progress of a download. */
import { setupHudi } from "../formats/hudi/engine/install.js";
import { hasFence, installFence, removeFence } from "../formats/lakesoul/catalog/fence.js";
import type { Session } from "../formats/session.js";
import { setupVortex } from "../lake/merge/vortex/setup.js";
import { WITHOUT_THE_FENCE } from "../policy/contention.js";
import type { Report } from "../util/report.js";

const INSTALLED =
  "The fence is installed. A writer whom a compaction overtakes now keeps its commit, and Dredge takes no table lock to compact.";
const REMOVED = `The fence is removed, and the service will not install it again. ${WITHOUT_THE_FENCE}`;

export async function setFence({ deps: { postgres } }: Session, isWanted: boolean): Promise<Report> {
  await (isWanted ? installFence(postgres) : removeFence(postgres));
  const fence = await hasFence(postgres);
  return { data: { fence }, summary: [fence ? INSTALLED : REMOVED] };
}

export async function installVortex(say: (line: string) => void): Promise<Report> {
  const python = await setupVortex(say);
  const summary = `Vortex support is ready (${python}). Parked partitions are tried again within the hour, or now by "dredge compact".`;
  return { data: { python }, summary: [summary] };
}

export async function installHudi(
  request: { release: string; s3?: boolean },
  say: (line: string) => void,
): Promise<Report> {
  const { sparkHome, bundles } = await setupHudi(request, process.env, say);
  const summary = `Hudi ${request.release} is ready (${sparkHome}). Parked tables are tried again within the hour, or now by "dredge maintain".`;
  return { data: { spark: sparkHome, bundle: bundles.get(request.release) }, summary: [summary] };
}
