// wgsl_reflect's main file is CommonJS although the package declares ES modules, so Node cannot
// load it. We import its ES module build instead, and this file gives that path its types.
declare module 'wgsl_reflect/wgsl_reflect.module.js' {
  export * from 'wgsl_reflect';
}
