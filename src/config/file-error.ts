import { getSystemErrorMap } from "node:util"

/** Why a file could not be read, without Node's error code and system call: "no such file or directory". */
export const explainFileError = (error: unknown): string => {
  if (!(error instanceof Error)) return String(error)
  if ("code" in error && error.code === "EISDIR") return "it is a folder, not a file"
  const known = "errno" in error ? getSystemErrorMap().get(Number(error.errno)) : undefined
  return known?.[1] ?? error.message
}
