export default {
  base: './',
  logLevel: 'error',
  build: { outDir: '../dist/console', emptyOutDir: true, reportCompressedSize: false },
};
