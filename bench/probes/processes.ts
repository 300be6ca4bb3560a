import { readdirSync, readFileSync } from "node:fs"

export interface ProcessUsage {
  readonly pid: number
  readonly commandLine: string
  /** User and system time of all its threads so far. */
  readonly cpuSeconds: number
}

/** Linux's USER_HZ. */
const ticksPerSecond = 100

const statFields = (pid: number | string): Array<string> => {
  const stat = readFileSync(`/proc/${pid}/stat`, "utf8")
  // The name before these fields may hold spaces and brackets. They start at the third of proc(5).
  return stat.slice(stat.lastIndexOf(")") + 2).split(" ")
}

/** The CPU time of a process and of its children, running or ended. */
export const treeCpuSeconds = (pid: number): number =>
  statFields(pid)
    .slice(11, 15)
    .reduce((sum, ticks) => sum + Number(ticks) / ticksPerSecond, 0) +
  childrenOf(pid).reduce((sum, child) => sum + child.cpuSeconds, 0)

/** The children of a process, from Linux's /proc. */
export const childrenOf = (parentPid: number): Array<ProcessUsage> =>
  readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry))
    .flatMap((pid) => {
      try {
        const fields = statFields(pid)
        if (Number(fields[1]) !== parentPid) return []
        const commandLine = readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " ").trim()
        const cpuSeconds = (Number(fields[11]) + Number(fields[12])) / ticksPerSecond
        return [{ pid: Number(pid), commandLine, cpuSeconds }]
      } catch {
        // It ended after the listing.
        return []
      }
    })
