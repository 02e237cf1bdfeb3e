import { devNull } from "node:os";
import { messageOf, PermanentError } from "../../util/errors.js";
import { freePorts, LOOPBACK, retryingTakenPorts, startSupervised } from "../../util/supervised.js";
import { findTemporal } from "./binary.js";

export interface EmbeddedTemporalOptions {
  ui: boolean;
  /** A port that is asked for must be free. */
  port?: number;
  uiPort?: number;
  /** Names to register as keywords. */
  searchAttributes?: readonly string[];
  /** A new file for its histories, which would otherwise fill its memory. */
  file?: string;
  /** The bytes within which its garbage collector tries to keep it. */
  heapLimit?: number;
  /** Temporal's dynamic settings. */
  config?: Record<string, number | boolean>;
}

export interface EmbeddedTemporal {
  address: string;
  uiUrl?: string;
  pid: number;
  /** Resolves when the server has gone, for whatever reason. */
  exited: Promise<void>;
  stop(): Promise<void>;
}

const USUAL_PORT = 7233;
const USUAL_UI_PORT = 8233;
const NO_NEWS = "--ui-disable-news-fetch";

/** Starts Temporal's development server on loopback. It never outlives this process. */
export async function startEmbeddedTemporal(options: EmbeddedTemporalOptions): Promise<EmbeddedTemporal> {
  const program = await findTemporal(process.env);
  try {
    return await retryingTakenPorts(() =>
      start(program, options, [NO_NEWS]).catch((error: unknown) => {
        // A CLI from before the news feed does not know the flag.
        if (messageOf(error).includes(`unknown flag: ${NO_NEWS}`)) return start(program, options, []);
        throw error;
      }),
    );
  } catch (error) {
    if (error instanceof PermanentError) throw error;
    throw new PermanentError(
      `Could not start the embedded Temporal server. ${messageOf(error)}\n` +
        "Name a current Temporal CLI in DREDGE_TEMPORAL_BIN, or set TEMPORAL_ADDRESS to a server that is running.",
    );
  }
}

async function start(program: string, options: EmbeddedTemporalOptions, uiFlags: string[]): Promise<EmbeddedTemporal> {
  const { ui, file, heapLimit, searchAttributes = [] } = options;
  const config = { "frontend.enableServerVersionCheck": false, "matching.enableFairness": true, ...options.config };
  const wanted = [options.port ?? (ui ? USUAL_PORT : 0), ui ? (options.uiPort ?? USUAL_UI_PORT) : 0, 0] as const;
  const [port, firstUiPort, otherUiPort] = await freePorts(wanted);
  // A server that has just taken the usual port is about to take the usual UI port too.
  const uiPort = port === wanted[0] || options.uiPort ? firstUiPort : otherUiPort;
  insistOn(options.port, port);
  if (ui) insistOn(options.uiPort, uiPort);

  const args = [
    ...["server", "start-dev", "--ip", LOOPBACK, "--port", String(port), "--log-level", "error"],
    ...["--env-file", devNull],
    ...(ui ? ["--ui-port", String(uiPort), ...uiFlags] : ["--headless"]),
    ...Object.entries(config).flatMap(([key, value]) => ["--dynamic-config-value", `${key}=${value}`]),
    // Nothing in the file has to outlast a crash.
    ...(file
      ? ["--db-filename", file, "--sqlite-pragma", "journal_mode=WAL", "--sqlite-pragma", "synchronous=OFF"]
      : []),
    ...searchAttributes.flatMap((name) => ["--search-attribute", `${name}=Keyword`]),
  ];
  // The server needs none of our settings, and should hold none of our secrets.
  const { PATH, TMPDIR } = process.env;
  // Go takes a uid without a passwd entry only if USER and HOME are set. It gets no real home, which it
  // would write to, and which would stop it if unreadable.
  const env = {
    PATH,
    TMPDIR,
    HOME: devNull,
    USER: "dredge",
    TEMPORAL_VERSION_CHECK_DISABLED: "1",
    GOMEMLIMIT: heapLimit?.toFixed(0),
  };
  const server = startSupervised(program, args, { env });
  // An open port might be another server's, but only ours prints this, once it serves.
  await server.ready(() => new RegExp(`Server:\\s+\\S+:${port}\\b`).test(server.output()));
  return {
    address: `${LOOPBACK}:${port}`,
    ...(ui && { uiUrl: `http://${LOOPBACK}:${uiPort}` }),
    pid: server.pid,
    exited: server.exited,
    // It has nothing to save, and a graceful stop takes seconds.
    stop: () => server.stop("SIGKILL"),
  };
}

function insistOn(wanted: number | undefined, found: number): void {
  if (wanted && wanted !== found) {
    throw new PermanentError(
      `The embedded Temporal server cannot listen on port ${wanted}. Free it, or choose another.`,
    );
  }
}
