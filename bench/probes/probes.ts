import { bounds } from "./bounds.ts"
import { consoleProbe } from "./console/probe.ts"
import { cpu } from "./cpu.ts"
import { idle, manyIdle } from "./idle.ts"
import { intake } from "./intake/probe.ts"
import { latency } from "./latency/probe.ts"
import type { Probe } from "./probe.ts"

export const probes: ReadonlyArray<Probe> = [latency, intake, idle, manyIdle, cpu, consoleProbe, bounds]
