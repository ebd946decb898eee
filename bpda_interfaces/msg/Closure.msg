# Objects of two visits found to be the same, merged together and retracted together.

int64 id                       # for retract_merge
builtin_interfaces/Time stamp
ObjectPair[] pairs             # an object that was recognised before it got a second entry is paired with itself
float64 shift                  # how far apart the pairs lay, in metres
geometry_msgs/Point position   # of the sensor at that time, in the map frame
bool by_operator
bool retracted
