import type { InstantContents } from "./catalog/contents.js";
import type { HudiEngine } from "./engine/engine.js";
import type { Layer } from "../../policy/settings.js";
import type { Parts } from "../dependencies.js";

/** What the work on Hudi tables is handed. */
export interface HudiParts extends Pick<Parts, "pool" | "store" | "layers" | "log" | "count"> {
  engine: HudiEngine;
  contents: InstantContents;
  /** This process's `hoodie.*` and `spark.*`. These hold secrets, so they are never saved and never reach Temporal. */
  engineLayers: Layer[];
  /** The same from a command's own line, which beats the table's. */
  engineConf: Record<string, string>;
}
