import { Client, Connection } from "@temporalio/client";
import { ensureTools } from "../../dev/tools.js";
import { type EmbeddedTemporalOptions, startEmbeddedTemporal } from "../../workers/temporal/embedded.js";
import { whenTestEnds } from "./cleanup.js";

/** A Temporal server of this test's own. Pass `temporal.env` to Dredge. */
export async function newTemporal(options: Partial<EmbeddedTemporalOptions> = {}) {
  process.env.DREDGE_TEMPORAL_BIN = (await ensureTools()).temporal;
  let server = await startEmbeddedTemporal({ ui: false, ...options });
  const { address, uiUrl } = server;
  const connection = Connection.lazy({ address });
  const stop = async () => {
    await connection.close();
    await server.stop();
  };
  whenTestEnds(stop);
  return {
    address,
    uiUrl,
    env: { TEMPORAL_ADDRESS: address },
    client: new Client({ connection }),
    /** Comes back at the same address, having forgotten everything. */
    async restartEmpty(whileDown?: () => Promise<void>) {
      await server.stop();
      await whileDown?.();
      server = await startEmbeddedTemporal({ ui: false, ...options, port: Number(address.split(":")[1]) });
    },
    stop,
  };
}
