/** What `dredge doctor` says about this machine: its proxies, its folders and its limits. */
import { rm } from "node:fs/promises";
import { fail, type Finding, ok, warn } from "../../formats/finding.js";
import { unsupportedScheme } from "../../lake/paths.js";
import { describeRoute, hasProxyVariables, proxyFor } from "../../lake/storage/proxy.js";
import { groupBy } from "../../util/collections.js";
import { inParallel } from "../../util/concurrency.js";
import { messageOf } from "../../util/errors.js";
import { newTemporaryFolder } from "../../util/folders.js";
import { formatSize } from "../../util/units.js";
import { addressLimit, SMALL_WASM } from "../machine.js";
import type { ProcessSession } from "../process-session.js";
import { configuredEndpoint, serverOf } from "../temporal/endpoint.js";

const STORES_AT_ONCE = 8;

/** The checks of Temporal and of the storage say what is wrong with a server that cannot be named. */
async function serversOf({ deps: { store } }: ProcessSession, paths: string[]): Promise<URL[]> {
  const reachable = paths.filter((path) => !unsupportedScheme(path));
  const samples = [...groupBy(reachable, (path) => path.split("/", 3).join("/")).values()].map(([path]) => path!);
  return (await inParallel(samples, STORES_AT_ONCE, (path) => store.servers(path).catch(() => []))).flat();
}

async function checkProxies(session: ProcessSession, paths: string[]): Promise<Finding[]> {
  if (!hasProxyVariables(process.env)) return [ok("proxy", "None is set, so every server is reached directly.")];
  const findings = new Map<string, Finding>();
  const add = (describe: () => string): void => {
    try {
      findings.set(describe(), ok("proxy", describe()));
    } catch (error) {
      findings.set(messageOf(error), fail("proxy", messageOf(error)));
    }
  };
  add(() => "PostgreSQL is reached directly.");
  add(() => {
    const endpoint = configuredEndpoint();
    if (!endpoint) return "The embedded Temporal is reached directly.";
    return `Temporal at ${endpoint.options.address} is reached ${describeRoute(proxyFor(serverOf(endpoint)))}.`;
  });
  for (const server of await serversOf(session, paths))
    add(() => `The storage at ${server.origin} is reached ${describeRoute(proxyFor(server))}.`);
  return [...findings.values()];
}

async function checkTemporaryFolder(): Promise<Finding[]> {
  try {
    await rm(await newTemporaryFolder("dredge-doctor-", "A large merge needs a temporary folder"), { recursive: true });
    return [];
  } catch (error) {
    return [warn("machine", messageOf(error))];
  }
}

function checkAddressLimit(): Finding[] {
  const limit = addressLimit();
  if (limit === undefined) return [];
  const fact = `ulimit -v allows each process ${formatSize(limit)} of addresses`;
  return process.allowedNodeEnvironmentFlags.has(SMALL_WASM)
    ? [ok("machine", `${fact}, so merges run with ${SMALL_WASM}.`)]
    : [warn("machine", `${fact}, and this Node reserves 20 GB or more for a merge.`, "Use Node 20.15 or later.")];
}

/** `paths` are the tables'. */
export async function checkMachine(session: ProcessSession, paths: string[]): Promise<Finding[]> {
  return [...(await checkProxies(session, paths)), ...(await checkTemporaryFolder()), ...checkAddressLimit()];
}
