/** Runs this process's Hudi jobs in turn, and keeps a Spark session a little longer for the next table. */
import type { Logger } from "pino";
import type { StorageSettings } from "../../../lake/storage/store.js";
import { tableVersionOf } from "../../../policy/engine-keys.js";
import type { RoundStep } from "../../../policy/round.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import { SECOND } from "../../../util/units.js";
import type { PlanTerms } from "../policy/facts.js";
import { withoutSecrets } from "../policy/secrets.js";
import { describeSize, firstSize, isLocal, type JobSize, largerSize, sizeWarning } from "../policy/sizing.js";
import { describeVersion } from "../policy/table.js";
import {
  type Demands,
  findSpark,
  type Launch,
  launchOf,
  NEWER_WRITER,
  pathFor,
  setupCommand,
  type Spark,
} from "./launch.js";
import { CredentialRelay, withLastingKeys } from "./s3.js";
import { SparkSession, type Supervisor, type Vouch } from "./spark-session.js";

export interface Job extends Demands {
  operation: RoundStep;
  /** The plan to run. */
  instant?: string;
  terms?: PlanTerms;
  options: Record<string, string>;
  /** The table's properties that the options rest on. */
  expected: Record<string, string>;
}

export interface JobResult {
  /** The plan that was run or made. */
  instant?: string;
  /** A write began or woke meanwhile. Without `instant`, that was noticed in time, and no plan was made. */
  isOverlapped?: boolean;
  filesIn?: number;
  bytesIn?: number;
  filesOut?: number;
  bytesOut?: number;
}

export interface EngineDependencies {
  env: NodeJS.ProcessEnv;
  storage: StorageSettings;
  /** The cores and memory of this worker. */
  worker: JobSize;
  /** The settings in the spark-defaults.conf of this Spark, as far as that can be found. */
  defaultsOf: (spark: Spark) => Record<string, string>;
  supervise: Supervisor;
  log: Logger;
}

/** About what a start costs, and long enough for the next step or table to arrive. */
const LINGER = 30 * SECOND;
const LONGEST_REASON = 1500;
const OUT_OF_MEMORY =
  /OutOfMemoryError|exceeding (physical )?memory limits|OOMKilled|exit(ed with)? code:? (52|137)\b/i;
/** Of spark-defaults.conf, what sizing has to know, and what our command line would otherwise displace. */
const READ_DEFAULTS = /^spark\.(master|jars|jars\.packages|driver\.memory|executor\.(cores|memory))$/;
const OWN_S3_LOGIN = /^spark\.hadoop\.fs\.s3a\.(.+\.)?(access\.key|aws\.credentials\.provider)$/;

function proxiesIn(env: NodeJS.ProcessEnv): Record<string, string> {
  return Object.fromEntries(
    Object.entries(env).flatMap(([name, value = ""]) => (/_proxy$/i.test(name) ? [[name, value]] : [])),
  );
}

/** The table version that the job's Hudi must write by default. */
function wantedVersion({ release, version }: Demands): number {
  return (release && tableVersionOf(release)) || version;
}

export class HudiEngine {
  /** What it has logged about sizes, for a command, whose log is silent. */
  readonly warnings = new Set<string>();
  private readonly sessions = new Map<string, { session: SparkSession; timer?: NodeJS.Timeout }>();
  /** By path, the size that a table turned out to need. */
  private readonly grown = new Map<string, JobSize>();
  private readonly relay = new CredentialRelay();
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly deps: EngineDependencies) {}

  /** What would run the table's jobs. A `PermanentError` if nothing can. */
  choose(given: Demands): { spark: Spark; size: JobSize; demands: Demands } {
    const { env, worker, defaultsOf } = this.deps;
    const defaults = Object.entries(defaultsOf(findSpark(given, env))).filter(([key]) => READ_DEFAULTS.test(key));
    const demands = { ...given, settings: { ...Object.fromEntries(defaults), ...given.settings } };
    const first = firstSize(demands.settings, worker);
    const grown = this.grown.get(given.path) ?? first;
    const size = grown.memory / grown.cores > first.memory / first.cores ? grown : first;
    return { spark: findSpark(demands, env), size, demands };
  }

  run(job: Job, signal: AbortSignal, vouch: Vouch): Promise<JobResult> {
    const result = this.turn.then(() => this.runGrowing(job, signal, vouch));
    this.turn = result.catch(() => undefined);
    return result;
  }

  async close(): Promise<void> {
    await Promise.all([...this.sessions.keys()].map((key) => this.end(key)));
    await this.relay.close();
  }

  private async launchFor(spark: Spark, demands: Demands, size: JobSize): Promise<Launch> {
    const { env, storage, defaultsOf } = this.deps;
    const hasOwnLogin = Object.keys({ ...defaultsOf(spark), ...demands.settings }).some((key) =>
      OWN_S3_LOGIN.test(key),
    );
    const s3 =
      demands.s3 && !isLocal(demands.settings) && !hasOwnLogin ? await withLastingKeys(demands.s3) : demands.s3;
    const relayed = s3?.credentials && (await this.relay.open(s3.credentials));
    return launchOf(spark, { ...demands, s3 }, size, { env: { ...env, ...relayed }, storage });
  }

  private async runGrowing(job: Job, signal: AbortSignal, vouch: Vouch): Promise<JobResult> {
    const { worker } = this.deps;
    for (;;) {
      signal.throwIfAborted();
      const { spark, size, demands } = this.choose(job);
      const launch = await this.launchFor(spark, demands, size);
      try {
        return await this.runOnce(job, pathFor(spark, job), launch, size, signal, vouch);
      } catch (error) {
        if (error instanceof PermanentError || signal.aborted) throw error;
        const said = withoutSecrets(messageOf(error), {
          ...proxiesIn(launch.env),
          ...job.settings,
          ...launch.settings,
        });
        // eslint-disable-next-line preserve-caught-error -- the cause may quote a secret
        if (!OUT_OF_MEMORY.test(said)) throw new Error(said.slice(0, LONGEST_REASON));
        const larger = largerSize(size, isLocal(demands.settings) ? worker.memory : Infinity);
        if (!larger) {
          throw new PermanentError(
            `Spark ran out of memory with ${describeSize(size)}, and Dredge can give it no more a core. Move the table ` +
              "to a pool with more memory, lower hoodie.memory.compaction.fraction, or have the writer plan more often.",
          );
        }
        this.warn(`Spark ran out of memory on ${job.path}, so it gets ${describeSize(larger)}.`);
        this.grown.set(job.path, larger);
      }
    }
  }

  private async runOnce(
    job: Job,
    path: string,
    launch: Launch,
    size: JobSize,
    signal: AbortSignal,
    vouch: Vouch,
  ): Promise<JobResult> {
    const { operation, instant, terms, options, expected, version: tableVersion } = job;
    const key = JSON.stringify([wantedVersion(job), launch]);
    if (!this.sessions.get(key)?.session.isAlive) await this.start(key, job, launch, size, signal);
    const held = this.sessions.get(key)!;
    clearTimeout(held.timer);
    try {
      return await held.session.ask(
        { operation, path, instant, terms, options, expected, tableVersion },
        signal,
        vouch,
      );
    } catch (error) {
      // One table's fault leaves the session to the next, unless it is the session's own.
      if (OUT_OF_MEMORY.test(messageOf(error)) || /SparkContext/.test(messageOf(error))) await this.end(key);
      throw error;
    } finally {
      if (this.sessions.has(key)) held.timer = setTimeout(() => void this.end(key), LINGER).unref();
    }
  }

  private async start(key: string, job: Job, launch: Launch, size: JobSize, signal: AbortSignal): Promise<void> {
    const { supervise, log } = this.deps;
    await this.end(key);
    log.info({ command: launch.command, size: describeSize(size) }, "starting Spark");
    const warning = sizeWarning(size);
    if (warning) this.warn(warning);
    const session = await SparkSession.start(supervise, launch);
    this.sessions.set(key, { session });
    const opening = {
      settings: launch.settings,
      zone: launch.zone,
      cores: launch.cores,
      defaults: {
        "spark.serializer": "org.apache.spark.serializer.KryoSerializer",
        "spark.ui.enabled": "false",
      },
      // A cluster's executors must reach the driver, so only a local one can keep to loopback.
      localDefaults: {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.local.dir": session.folder,
      },
    };
    try {
      const { tableVersion } = await session.ask<{ tableVersion?: number }>(opening, signal);
      if (tableVersion === wantedVersion(job)) return;
      const newer = (tableVersion ?? 0) > job.version && !job.release ? ` ${NEWER_WRITER}` : "";
      throw new PermanentError(
        `${launch.command} has ${tableVersion ? `a Hudi for table version ${tableVersion}` : "no Hudi"}, but the table ` +
          `has ${describeVersion(job.version)}${job.release ? ` and dredge.hudi.version is ${job.release}` : ""}, and another release can change its rows. Name the writer's bundle in ` +
          `spark.jars, or run "${setupCommand(job)}".${newer}`,
      );
    } catch (error) {
      await this.end(key);
      throw error;
    }
  }

  private warn(warning: string): void {
    this.warnings.add(warning);
    this.deps.log.warn(warning);
  }

  private async end(key: string): Promise<void> {
    const held = this.sessions.get(key);
    this.sessions.delete(key);
    clearTimeout(held?.timer);
    await held?.session.close();
  }
}
