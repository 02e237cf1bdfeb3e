import { messageOf, PermanentError } from "../../../util/errors.js";

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? "";
}

export async function unlessGone<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

type Verb = "read" | "write" | "list" | "delete" | "resolve";

export async function explained<T>(verb: Verb, path: string, operation: () => Promise<T>): Promise<T> {
  try {
    return await operation();
  } catch (error) {
    throw explain(verb, path, error);
  }
}

export function explain(verb: Verb, path: string, cause: unknown): Error {
  if (cause instanceof PermanentError) return cause;
  const permanent = (why: string): PermanentError =>
    new PermanentError(`Cannot ${verb} ${path}: ${why}`, "refused", { cause });
  const failure = (why: string): Error => new Error(`Cannot ${verb} ${path}: ${why}`, { cause });
  switch (codeOf(cause)) {
    case "ENOENT":
      if (verb === "write") return failure("its folder is gone.");
      return permanent("there is no such file. Check that the table's disk is mounted here, at the same path.");
    case "EACCES":
    case "EPERM":
      return permanent("permission denied. Run Dredge as a user who may read and write the table's folder.");
    case "EROFS":
      return permanent("the disk is mounted read-only. Mount it for writing.");
    case "EEXIST":
      return permanent("a file is in the way, and Dredge never replaces one.");
    case "ENOTDIR":
      return permanent("a file stands where one of its folders should be.");
    case "EISDIR":
      return permanent("it is a folder, not a file.");
    case "ENAMETOOLONG":
      return permanent("a name in it is longer than this disk allows.");
    case "ELOOP":
      return permanent("its symbolic links form a loop.");
    case "ENOSPC":
    case "EDQUOT":
      return failure("the disk is full. Free some space; Dredge will try again.");
    default:
      return failure(messageOf(cause));
  }
}
