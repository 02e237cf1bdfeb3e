/** LISTEN, kept up through any outage. A notification is only a hint, and those sent during an outage are gone. */
import type pg from "pg";
import listenModule from "pg-listen";
import { NOTIFY_CHANNEL } from "../../formats/lakesoul/catalog/changes.js";

export interface NotificationHandlers {
  /** LISTEN has returned. Whatever happened before must be looked for. */
  listening(): void;
  committed(payload: string): void;
}

const createSubscriber = listenModule as unknown as typeof listenModule.default;

/** One connection's life: it ends with the signal, and throws when the connection is lost. */
export async function listenOnce(
  config: pg.PoolConfig,
  handlers: NotificationHandlers,
  signal: AbortSignal,
): Promise<void> {
  const subscriber = createSubscriber(
    {
      ...config,
      application_name: "dredge-listen",
      connectionTimeoutMillis: 15_000,
      query_timeout: 15_000,
      keepAlive: true,
    },
    // Its own reconnecting gives up and cannot be stopped, and it takes invalid JSON for a dead connection.
    { retryLimit: 0, parse: (payload) => payload },
  );
  let end: (isLost: boolean) => void = () => undefined;
  const ended = new Promise<boolean>((resolve) => (end = resolve));
  const leave = (): void => end(false);
  signal.addEventListener("abort", leave);
  subscriber.events.on("error", () => end(true));
  subscriber.notifications.on(NOTIFY_CHANNEL, (payload?: string) => handlers.committed(payload ?? ""));
  try {
    await subscriber.connect();
    await subscriber.listenTo(NOTIFY_CHANNEL);
    handlers.listening();
    if (await ended) throw new Error("The connection was lost.");
  } finally {
    signal.removeEventListener("abort", leave);
    subscriber.close().catch(() => undefined);
  }
}
