# A question about the map, and the pose from which a look should answer it.

string kind                     # real: is it? same: are two one? there: is it still? alternative: is the robot elsewhere?
int64[] ids                     # the objects to look at; one that may not be real need not be in the map
string label
geometry_msgs/Point position    # of what to look at, in the goal's frame
float64 probability             # that the answer is yes
geometry_msgs/PoseStamped goal  # as Nav2's NavigateToPose takes it
float64 bits                    # the information to be expected, on this and on other doubts in the same view
float64 distance                # from the robot to the goal, in a straight line
