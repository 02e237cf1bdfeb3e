/** A program: has the SDK download Temporal's CLI into the folder given. It does so only on its way to start a server. */
import { createRequire } from "node:module";
import { Runtime } from "@temporalio/worker";
import { messageOf } from "../../util/errors.js";
import { LOOPBACK } from "../../util/supervised.js";

const { version: sdkVersion } = createRequire(import.meta.url)("@temporalio/worker/package.json") as {
  version: string;
};

try {
  const runtime = Runtime.instance();
  const server = await runtime.createEphemeralServer({
    type: "dev-server",
    exe: {
      type: "cached-download",
      downloadDir: process.argv[2] ?? null,
      version: "default",
      ttl: 86_400_000,
      sdkName: "sdk-typescript",
      sdkVersion,
    },
    namespace: "default",
    ip: LOOPBACK,
    port: null,
    uiPort: null,
    dbFilename: null,
    ui: false,
    log: { format: "pretty", level: "error" },
    extraArgs: ["--dynamic-config-value", "frontend.enableServerVersionCheck=false"],
    startupTimeout: null,
  });
  await runtime.shutdownEphemeralServer(server);
  process.exit(0);
} catch (error) {
  console.error(messageOf(error).replaceAll(/\s+/g, " "));
  process.exit(1);
}
