import type { Layer } from "../../policy/settings.js";
import type { Dependencies } from "../dependencies.js";
import type { InstantContents } from "./catalog/contents.js";
import type { HudiEngine } from "./engine/engine.js";

/** What the work on Hudi tables is handed. */
export interface HudiDependencies extends Pick<Dependencies, "postgres" | "store" | "layers" | "log" | "count"> {
  engine: HudiEngine;
  contents: InstantContents;
  /** This process's `hoodie.*` and `spark.*`. These hold secrets, so they are never saved and never reach Temporal. */
  engineLayers: Layer[];
  /** The same from a command's own line, which beats the table's. */
  engineConf: Record<string, string>;
}
