import { messageOf, UsageError } from "../../../util/errors.js";
import { readProperties } from "../../../util/properties.js";

/** A value, with words for where the user put it. Errors quote the source, since the value may be secret. */
export interface Given {
  value: string;
  source: string;
}

export function fromEnv(env: NodeJS.ProcessEnv, ...names: string[]): Given | undefined {
  for (const name of names) {
    // An env file saved on Windows leaves a carriage return on each value.
    const value = env[name]?.replace(/[\r\n]+$/, "");
    if (value?.trim()) return { value, source: name };
  }
  return undefined;
}

export interface LakeSoulHome {
  file: string;
  values: Map<string, Given>;
}

/** The properties file that LAKESOUL_HOME names, if it is set. */
export function readLakeSoulHome(env: NodeJS.ProcessEnv): LakeSoulHome | undefined {
  const home = fromEnv(env, "LAKESOUL_HOME", "lakesoul_home");
  if (!home) return undefined;
  const file = home.value.trim();
  try {
    const values = new Map<string, Given>();
    for (const { key, value, line, quoted } of readProperties(file)) {
      if (quoted && /^lakesoul\.pg\.|fs\.s3a\./.test(key)) {
        throw new UsageError(
          `${file}, line ${line}: the value of ${key} is in quotes, which would count as part of it. ` +
            "Remove them, or put a backslash before the first if they belong to it.",
        );
      }
      if (value) values.set(key, { value, source: `${key} (${file}, line ${line})` });
      else values.delete(key);
    }
    return { file, values };
  } catch (error) {
    throw new UsageError(`${home.source}: ${messageOf(error)}`);
  }
}
