#!/usr/bin/env node
import { version } from "./version.ts"

const args = process.argv.slice(2)

// Loading the parser takes most of the start-up time, and the version needs none.
if (args.length === 1 && args[0] === "--version") {
  console.log(version)
} else {
  const [{ commandLine }, { runAndExit }] = await Promise.all([import("./commands.ts"), import("./exit.ts")])
  runAndExit(commandLine(process.argv))
}
