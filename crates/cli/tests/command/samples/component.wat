;; A `wasi:cli` command of two modules. It calls `leaf` 7 times, and 40 times between the markers.
(component
  (import "bench" (instance $bench (export "start" (func)) (export "end" (func))))
  (core func $start (canon lower (func $bench "start")))
  (core func $end (canon lower (func $bench "end")))
  (core module $library (func $leaf (export "leaf")))
  (core module $program
    (import "bench" "start" (func $start))
    (import "bench" "end" (func $end))
    (import "library" "leaf" (func $leaf))
    (func $spin (param $trips i32)
      (loop $again
        (call $leaf)
        (br_if $again (local.tee $trips (i32.sub (local.get $trips) (i32.const 1))))))
    (func $main (export "run") (result i32)
      (call $spin (i32.const 7))
      (call $start) (call $spin (i32.const 40)) (call $end)
      (i32.const 0 (; ok ;))))
  (core instance $library (instantiate $library))
  (core instance $program (instantiate $program
    (with "bench" (instance (export "start" (func $start)) (export "end" (func $end))))
    (with "library" (instance $library))))
  (func $run (result (result)) (canon lift (core func $program "run")))
  (instance $command (export "run" (func $run)))
  (export "wasi:cli/run@0.2.0" (instance $command)))
