;; Spins 1000 times, then 300 times between Sightglass's markers, then 5000 times.
(module
  (import "bench" "start" (func $start))
  (import "bench" "end" (func $end))
  (memory (export "memory") 1)
  (func $idle)
  (func $leaf (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (i32.const 1))))
  (func $spin (param $trips i32)
    (loop $again
      (call $leaf)
      (br_if $again (local.tee $trips (i32.sub (local.get $trips) (i32.const 1))))))
  (func $main (export "_start")
    (call $spin (i32.const 1000))
    (call $start) (call $spin (i32.const 300)) (call $end)
    (call $spin (i32.const 5000))))
