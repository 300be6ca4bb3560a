import { createRequire } from "node:module"
import { join } from "node:path"
import type TS from "typescript"

// An import would have Node scan the compiler's whole source for its exports.
export const ts: typeof TS = createRequire(import.meta.url)("typescript")

export const root = join(import.meta.dirname, "..", "..")

/** An export of an entry point, or of a namespace in it. */
export interface Export {
  readonly entry: string
  /** With its namespace, as in `Tx.add`. */
  readonly name: string
  readonly symbol: TS.Symbol
  readonly isTypeOnly: boolean
  readonly members: ReadonlyArray<Export> | undefined
  readonly isDocumented: boolean
}

export interface Api {
  readonly checker: TS.TypeChecker
  readonly exports: ReadonlyArray<Export>
}

export const resolved = (checker: TS.TypeChecker, symbol: TS.Symbol): TS.Symbol =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol

export const flattened = (exports: ReadonlyArray<Export>): ReadonlyArray<Export> =>
  exports.flatMap((it) => [it, ...flattened(it.members ?? [])])

/** What the entry points in tsconfig.json's `paths` export, by name. */
export const readApi = (): Api => {
  const { config } = ts.readConfigFile(join(root, "tsconfig.json"), ts.sys.readFile)
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const entries = Object.entries(options.paths ?? {}).map(([entry, [file]]) => ({ entry, file: join(root, file) }))
  const host = ts.createCompilerHost(options)
  const { getSourceFile } = host
  // The dependencies' comments would take longer to parse than their code.
  host.getSourceFile = (file, how: TS.CreateSourceFileOptions) =>
    getSourceFile(file, file.endsWith(".d.ts") ? { ...how, jsDocParsingMode: ts.JSDocParsingMode.ParseNone } : how)
  const program = ts.createProgram({ rootNames: entries.map(({ file }) => file), options, host })
  const checker = program.getTypeChecker()

  const exportsOf = (module: TS.Symbol, entry: string, prefix: string): ReadonlyArray<Export> =>
    checker
      .getExportsOfModule(module)
      .toSorted((a, b) => (a.name < b.name ? -1 : 1))
      .map((exported) => {
        const [name, symbol] = [prefix + exported.name, resolved(checker, exported)]
        const isNamespace = symbol.declarations?.some(ts.isSourceFile)
        const comments = isNamespace
          ? exported.declarations?.flatMap((it) => ts.getJSDocCommentsAndTags(it.parent))
          : [exported, symbol].flatMap((it) => it.getDocumentationComment(checker))
        return {
          entry,
          name,
          symbol,
          isTypeOnly: exported.declarations?.some(ts.isTypeOnlyExportDeclaration) ?? false,
          members: isNamespace ? exportsOf(symbol, entry, `${name}.`) : undefined,
          isDocumented: Boolean(comments?.length)
        }
      })
  const exports = entries.flatMap(({ entry, file }) =>
    exportsOf(checker.getSymbolAtLocation(program.getSourceFile(file)), entry, "")
  )
  return { checker, exports }
}
