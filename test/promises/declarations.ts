// Compares two builds' type declarations. Assignability alone would not do: it overlooks a removed
// optional field, and it forbids a new error code or kind of event.
import ts from 'typescript';

/** Which side creates values of a type. For an exported type on its own, either side may. */
type Maker = 'caller' | 'library' | 'either';
const OPPOSITE = { caller: 'library', library: 'caller', either: 'either' } as const;

const membersOf = (type: ts.Type) => (type.isUnion() ? type.types : [type]);
const isObject = (type: ts.Type) => type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection);
const isAbsence = (type: ts.Type) => type.flags & (ts.TypeFlags.Null | ts.TypeFlags.Undefined);
const isOptional = (symbol: ts.Symbol) => symbol.flags & ts.SymbolFlags.Optional;

/**
 * Returns the exports of `oldFile`, and each way in which `newFile` would break a program using
 * them.
 */
export function compareDeclarations(oldFile: string, newFile: string) {
  const program = ts.createProgram([oldFile, newFile], {
    strict: true,
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.Node16,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
  });
  const checker = program.getTypeChecker();
  const show = (type: ts.Type) => checker.typeToString(type);
  const kindOf = (type: ts.Type) =>
    isObject(type) ? 'object' : show(checker.getBaseTypeOfLiteralType(type));
  const entered = new Set<ts.Type>();

  /** A generic type such as `Table[Key]` is compared as the union of all that it can stand for. */
  const widened = (type: ts.Type) =>
    (type.flags & ts.TypeFlags.IndexedAccess && checker.getBaseConstraintOfType(type)) || type;

  function compare(oldType: ts.Type, newType: ts.Type, maker: Maker, path: string): string[] {
    const [old, now] = [widened(oldType), widened(newType)];
    if (old === now || old.isTypeParameter() || entered.has(old)) return [];
    if (now.flags & ts.TypeFlags.Any) return [`${path} has lost its type`];
    const lost = membersOf(old).flatMap((member) => {
      if (member.isTypeParameter() || (isAbsence(member) && maker !== 'caller')) return [];
      const gone = [`${path} can no longer be ${show(member)}`];
      if (!isObject(member)) return checker.isTypeAssignableTo(member, now) ? [] : gone;
      entered.add(old);
      const attempts = membersOf(now)
        .filter(isObject)
        .map((candidate) => compareObjects(member, candidate, maker, path));
      entered.delete(old);
      return attempts.sort((a, b) => a.length - b.length)[0] ?? gone;
    });
    const known = membersOf(old).map(kindOf);
    const isUnexpected = (it: ts.Type) =>
      maker === 'library' && !known.includes(kindOf(it)) && !checker.isTypeAssignableTo(it, old);
    const unexpected = membersOf(now).filter(isUnexpected);
    return [...lost, ...unexpected.map((it) => `${path} may now be ${show(it)}`)];
  }

  function compareObjects(old: ts.Type, now: ts.Type, maker: Maker, path: string): string[] {
    // Two instances of one generic type, such as Array or Promise, are compared by their arguments.
    const { target } = old as ts.TypeReference;
    if (target && target === (now as ts.TypeReference).target) {
      const [olds, nows] = [old, now].map((it) => checker.getTypeArguments(it as ts.TypeReference));
      return olds!.flatMap((it, index) => compare(it, nows![index]!, maker, `${path}[]`));
    }
    if (old === now) return [];
    if (checker.isArrayType(old)) return [`${path} can no longer be ${show(old)}`];

    const fields = old.getProperties().flatMap((field) => {
      const [kept, name] = [now.getProperty(field.name), `${path}.${field.name}`];
      if (!kept) return [`${name} is gone`];
      return compare(checker.getTypeOfSymbol(field), checker.getTypeOfSymbol(kept), maker, name);
    });
    const demanded = now
      .getProperties()
      .filter((it) => maker === 'caller' && !isOptional(it) && !old.getProperty(it.name))
      .map((it) => `${path}.${it.name} is now required`);
    const [oldValues, newValues] = [old.getStringIndexType(), now.getStringIndexType()];
    const values = !oldValues
      ? []
      : newValues
        ? compare(oldValues, newValues, maker, `${path}[]`)
        : [`${path} is no longer a map`];
    const calls = [ts.SignatureKind.Call, ts.SignatureKind.Construct].flatMap((kind) =>
      checker.getSignaturesOfType(old, kind).flatMap(
        (signature) =>
          checker
            .getSignaturesOfType(now, kind)
            .map((candidate) => compareCalls(signature, candidate, maker, path))
            .sort((a, b) => a.length - b.length)[0] ?? [`${path} cannot be called`],
      ),
    );
    return [...fields, ...demanded, ...values, ...calls];
  }

  function compareCalls(old: ts.Signature, now: ts.Signature, maker: Maker, path: string) {
    const parameters = old.parameters.flatMap((parameter, index) => {
      const [kept, name] = [now.parameters[index], `${path}(${parameter.name})`];
      if (!kept) return [`${name} is gone`];
      const types = [checker.getTypeOfSymbol(parameter), checker.getTypeOfSymbol(kept)] as const;
      return compare(...types, OPPOSITE[maker], name);
    });
    const demanded = now.parameters
      .slice(old.parameters.length)
      .filter(() => maker === 'library')
      .filter((it) => !checker.isOptionalParameter(it.valueDeclaration as ts.ParameterDeclaration))
      .map((it) => `${path}(${it.name}) is now required`);
    const result = compare(old.getReturnType(), now.getReturnType(), maker, `${path}()`);
    return [...parameters, ...demanded, ...result];
  }

  function exportsOf(file: string) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file)!)!;
    return new Map(
      checker.getExportsOfModule(module).map((it) => {
        const symbol = it.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(it) : it;
        const isValue = symbol.flags & ts.SymbolFlags.Value;
        const type = isValue
          ? checker.getTypeOfSymbol(symbol)
          : checker.getDeclaredTypeOfSymbol(symbol);
        return [it.name, { type, maker: isValue ? 'library' : 'either' }] as const;
      }),
    );
  }

  const [olds, nows] = [exportsOf(oldFile), exportsOf(newFile)];
  const breaks = [...olds].flatMap(([name, { type, maker }]) => {
    const kept = nows.get(name);
    return kept ? compare(type, kept.type, maker, name) : [`${name} is gone`];
  });
  return { names: [...olds.keys()], breaks };
}
