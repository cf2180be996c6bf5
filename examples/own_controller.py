"""A controller of your own: a spring that pulls the hand along the path.

Run this file, or from this folder:
twin run arm-region --set controller.type=own_controller:Spring --set controller.stiffness=400
"""

import twin
from controllers import Controller
from robots import Command, Mode


class Spring(Controller):
    class Settings(Controller.Settings):
        stiffness: float = 800.0
        """N/m."""
        damping: float = 10.0
        """N m s/rad, at every joint."""

    def step(self, observation):
        tool = self.task.model.at(observation.position)
        force = self.settings.stiffness * (
            self.task.path.position(observation.time) - tool.position
        )
        force[2] += self.task.limb_weight
        posture = 10.0 * (self.task.start - observation.position)
        torque = tool.gravity + tool.jacobian[:3].T @ force + posture
        return Command(Mode.TORQUE, torque - self.settings.damping * observation.velocity)


if __name__ == "__main__":
    run = twin.run("arm-region", {"duration": 10}, controller=Spring, patient="weak")
    print(run.summary["status"], run.summary["metrics"])
    print("Report:", twin.write_report(run))
