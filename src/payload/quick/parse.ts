import type * as AST from "effect/SchemaAST"

/** What a quick decoder gives for a value that Effect's parser would refuse. Only that parser can say why. */
export const REFUSED: unique symbol = Symbol("refused")

/** What a quick decoder throws where a schema needs an Effect to be run. A union must not take that for a refusal. */
export const NEEDS_EFFECTS: unique symbol = Symbol("needs effects")

/** A quick decoder. It gives the value or `REFUSED`, and throws `NEEDS_EFFECTS` or what the schema's functions throw. */
export type Parse = (input: unknown) => unknown

/** Compiles a schema that is inside another, with the options that hold there. */
export type CompilePart = (ast: AST.AST) => Parse

export const needsEffects = (): never => {
  throw NEEDS_EFFECTS
}

type Compiler = (options: AST.ParseOptions, ast: AST.AST) => Parse

const CompilerId = Symbol("compiler")

/** The annotation by which a schema of ours brings its own quick decoder. */
export const compiledBy = (compiler: Compiler): { readonly [key: symbol]: unknown } => ({ [CompilerId]: compiler })

/** Only `compiledBy` writes this annotation. */
export const compilerOf = (ast: AST.AST): Compiler | undefined => ast.annotations[CompilerId] as Compiler | undefined

/** The annotation for a schema whose function may start a promise, which a quick decoder would have to drop. */
export const neverQuick: { readonly [key: symbol]: unknown } = compiledBy(() => needsEffects)
