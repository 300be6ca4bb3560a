// What is in src/ imports only from itself and from the lines above it.
const layers = [
  ["record/", "terminal/", "cron/", "http/"],
  ["payload/", "model/", "config/", "telemetry/", "embedded/"],
  ["postgres/", "redis/", "reader/"],
  ["table/", "deadletter/"],
  ["transaction/", "source/"],
  ["handler/", "migration/"],
  ["batch/"],
  ["queue/", "intake/", "console/"],
  ["processor/", "producer/"],
  ["worker/"],
  ["cli/", "testing/", "index\\.ts$"]
]

// The same holds within src/console/, and within its pages.
const consoleLayers = [
  ["core/"],
  ["view/", "assets/"],
  ["form/", "once/"],
  ["http/"],
  ["pages/"],
  ["admin\\.ts$"],
  ["load\\.ts$", "public/"],
  ["open\\.ts$", "index\\.ts$"]
]
const pageLayers = [["site/"], ["data/", "record/"], ["letters/"], ["queues/"], ["scheduled/", "try/"]]

// And within src/cli/, where a folder of commands/ does not import from another.
const cliLayers = [
  ["exit\\.ts$", "version\\.ts$", "arguments\\.ts$"],
  ["root\\.ts$", "flags\\.ts$", "terminal/"],
  ["queues\\.ts$", "overview\\.ts$"],
  ["run-until\\.ts$", "services\\.ts$"],
  ["dev/", "init/"],
  ["commands/[^/]+/"],
  ["dispatch\\.ts$"],
  ["main\\.ts$"]
]
const loadedForEveryCommand =
  "^src/cli/((exit|version|arguments|root|flags|queues|overview|dispatch)|.*/declaration)\\.ts$"

const layered = (root, layers) => {
  const anyOf = (parts) => `^${root}(${parts.join("|")})`
  return [
    ...layers.map((layer, index) => ({
      name: "imports-only-from-layers-above",
      from: { path: anyOf(layer) },
      to: { path: `^${root}`, pathNot: anyOf(["$1", ...layers.slice(0, index).flat()]) }
    })),
    {
      name: "every-folder-has-a-layer",
      module: { path: `^${root}`, pathNot: anyOf(layers.flat()), numberOfDependentsLessThan: 100 },
      from: {}
    }
  ]
}

const rules = [
  ...layered("src/", layers),
  ...layered("src/console/", consoleLayers),
  ...layered("src/console/pages/", pageLayers),
  ...layered("src/cli/", cliLayers),
  {
    name: "a-command-loads-on-demand",
    from: { path: loadedForEveryCommand },
    to: {
      path: "^src/",
      pathNot: loadedForEveryCommand,
      dependencyTypesNot: ["type-only", "type-import", "dynamic-import"]
    }
  },
  { name: "no-cycles", from: {}, to: { circular: true } },
  { name: "imports-resolve", from: {}, to: { couldNotResolve: true } },
  {
    name: "src-stands-alone",
    from: { path: "^src/" },
    to: { path: "^(handlers|bench|chaos|demo|harness|test|scripts)/" }
  },
  {
    name: "programs-share-only-the-harness",
    from: { path: "^(bench|chaos|demo|harness)/" },
    to: { path: "^(bench|chaos|demo)/", pathNot: "^$1/" }
  },
  {
    name: "the-chaos-checker-is-independent",
    from: { path: "^chaos/(check|clients|workload)\\.ts$" },
    to: { path: "^(src|dist)/", reachable: true }
  },
  {
    name: "chaos-takes-only-servers-from-src",
    from: { path: "^chaos/", pathNot: "^chaos/handlers/" },
    to: { path: "^src/", pathNot: "^src/embedded/" }
  },
  {
    name: "handlers-use-the-public-api",
    from: { path: "^handlers/" },
    to: { dependencyTypes: ["local"], dependencyTypesNot: ["aliased"], pathNot: "^handlers/" }
  },
  {
    name: "development-packages-load-on-demand",
    from: { path: "^(src|handlers)/" },
    to: { dependencyTypes: ["npm-dev"], dependencyTypesNot: ["npm-peer", "type-only", "type-import", "dynamic-import"] }
  }
]

module.exports = {
  forbidden: rules.map((rule) => ({ ...rule, severity: "error" })),
  options: {
    doNotFollow: { path: "node_modules|^dist/" },
    tsConfig: { fileName: "tsconfig.json" },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "node", "default"] }
  }
}
