/** Everything that one process was told, from its environment, its settings file and its command line. */
import { UsageError } from "../../util/errors.js";
import type { Settings } from "../../policy/setting-table.js";
import { type Layer, resolveSettings } from "../../policy/settings.js";
import type { LogOptions } from "../log.js";
import { type ReadFlags, readFlags } from "./flags.js";
import { confEntries, fileEntries, sortEntries } from "./layers.js";

export interface CommonOptions extends LogOptions {
  settings?: string;
  conf?: string[];
  json?: boolean;
}

export interface Configuration {
  /** The settings file, and for a service its command line. */
  layers: Layer[];
  /** A command's own command line, which is stronger than a table's properties. */
  conf: Record<string, string>;
  /** All of that, without any table's properties. */
  values: Settings;
  databaseOverrides: ReadFlags["connection"];
  storageConf: Record<string, string>;
  /** The `hoodie.*` and `spark.*` that `layers` and `conf` leave out, since they hold secrets. */
  engineLayers: Layer[];
  engineConf: Record<string, string>;
  notices: string[];
}

export function configure(options: CommonOptions, env: NodeJS.ProcessEnv, isService: boolean): Configuration {
  const file = options.settings ?? (env.DREDGE_SETTINGS || undefined);
  const saved = sortEntries(`the settings file ${file}`, file ? fileEntries(file) : []);
  const flags = readFlags({ ...options });
  const typed = sortEntries("the service's command line", [...confEntries(options.conf ?? []), ...flags.entries]);

  const { values, problems } = resolveSettings([saved.layer, typed.layer]);
  // A request's settings may agree only with a table's, so they are judged there.
  if (isService && problems.length) throw new UsageError(problems.map(({ message }) => message).join(" "));

  const connection = { ...saved.connection, ...typed.connection };
  const [url, username, password] = ["url", "username", "password"].map((name) => connection[`lakesoul.pg.${name}`]);
  return {
    layers: [...(file ? [saved.layer] : []), ...(isService ? [typed.layer] : [])],
    conf: isService ? {} : typed.layer.values,
    values,
    databaseOverrides: { url, username, password, ...flags.connection },
    storageConf: connection,
    engineLayers: (isService ? [saved, typed] : [saved]).map(({ layer, engine }) => ({ ...layer, values: engine })),
    engineConf: isService ? {} : typed.engine,
    notices: [...saved.notices, ...typed.notices, ...flags.notices],
  };
}
