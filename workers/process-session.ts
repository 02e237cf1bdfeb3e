import type { Session } from "../formats/session.js";
import type { Capacity } from "./capacity.js";
import { Primary } from "./primary.js";
import type { Configuration } from "./settings/configuration.js";

/** A session, with what only the process that opened it needs. */
export interface ProcessSession extends Session, Configuration {
  capacity: Capacity;
  database: Primary;
  close(): Promise<void>;
}
