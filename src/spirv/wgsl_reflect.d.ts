// The package's main file is CommonJS in a package of ES modules, which no loader takes.
declare module 'wgsl_reflect/wgsl_reflect.module.js' {
  export * from 'wgsl_reflect';
}
