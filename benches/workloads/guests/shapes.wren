// Method calls, lists, maps and recursion.

class Leaf {
  construct new(value) { _value = value }
  sum(scale) { _value * scale }
}

class Pair {
  construct new(depth) {
    _left = depth == 0 ? Leaf.new(1) : Pair.new(depth - 1)
    _right = depth < 2 ? Leaf.new(depth) : Pair.new(depth - 2)
  }
  sum(scale) { _left.sum(scale) + _right.sum(scale + 1) }
}

var counts = {}
for (round in 0...120) {
  var sum = Pair.new(12 + round % 4).sum(round)
  for (key in (0...300).map {|step| "key %((sum + step) % 97)" }) {
    counts[key] = (counts[key] || 0) + 1
  }
}
System.print([counts.count, counts.values.reduce {|most, count| most > count ? most : count }])
